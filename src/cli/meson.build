sources += files(
  'command_line.cpp',
  'probe_command.cpp',
)
