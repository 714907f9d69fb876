sources += files(
  'command_line.cpp',
  'daemon.cpp',
  'probe_command.cpp',
  'reload_command.cpp',
)
