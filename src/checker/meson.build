sources += files(
  'checker.cpp',
  'checkers.cpp',
)
