sources += files(
  'backend_commands.cpp',
  'command_line.cpp',
  'daemon.cpp',
  'events_command.cpp',
  'patterns.cpp',
  'probe_command.cpp',
  'reload_command.cpp',
  'state_commands.cpp',
  'status_command.cpp',
  'terminal.cpp',
  'waiting.cpp',
)
