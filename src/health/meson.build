sources += files(
  'circuit.cpp',
  'contrast.cpp',
  'evidence.cpp',
  'history.cpp',
  'judge.cpp',
  'probe_verdict.cpp',
)
