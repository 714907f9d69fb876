sources += files(
  'resolver.cpp',
)
