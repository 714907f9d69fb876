sources += files(
  'state_file.cpp',
  'state_store.cpp',
)
