sources += files(
  'announcer.cpp',
  'checker.cpp',
  'checkers.cpp',
  'concurrency_limiter.cpp',
  'failback.cpp',
)
