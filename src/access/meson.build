sources += files(
  'formatter.cpp',
  'log_buffer.cpp',
  'writer.cpp',
)
