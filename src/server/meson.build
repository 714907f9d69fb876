sources += files(
  'changes.cpp',
  'plan.cpp',
  'resources.cpp',
  'run.cpp',
  'server.cpp',
  'signals.cpp',
  'threads.cpp',
)
