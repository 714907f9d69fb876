sources += files(
  'format.cpp',
  'saved_state.cpp',
)
