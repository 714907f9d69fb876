sources += files(
  'algorithm.cpp',
  'candidates.cpp',
)
