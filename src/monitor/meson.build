sources += files(
  'checker.cpp',
  'monitor.cpp',
)
