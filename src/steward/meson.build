sources += files(
  'steward.cpp',
)
