sources += files(
  'format.cpp',
  'overrides.cpp',
  'saved_state.cpp',
)
