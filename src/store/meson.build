sources += files(
  'keeper.cpp',
  'state_file.cpp',
)
