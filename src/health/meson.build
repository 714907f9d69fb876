sources += files(
  'answer_times.cpp',
  'circuit.cpp',
  'contrast.cpp',
  'evidence.cpp',
  'history.cpp',
  'judge.cpp',
  'probe_verdict.cpp',
  'tied_failures.cpp',
)
