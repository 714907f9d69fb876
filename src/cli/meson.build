sources += files(
  'command_line.cpp',
)
