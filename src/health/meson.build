sources += files(
  'answer_times.cpp',
  'circuit.cpp',
  'evidence.cpp',
  'health_policy.cpp',
  'history.cpp',
  'peer_comparison.cpp',
  'probe_verdict.cpp',
  'tied_failures.cpp',
)
