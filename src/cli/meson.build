sources += files(
  'command_line.cpp',
  'daemon.cpp',
  'events_command.cpp',
  'order_commands.cpp',
  'probe_command.cpp',
  'reload_command.cpp',
  'status_command.cpp',
  'terminal.cpp',
)
