sources += files(
  'changes.cpp',
  'pid_file.cpp',
  'plan.cpp',
  'privileges.cpp',
  'reload.cpp',
  'resources.cpp',
  'run.cpp',
  'server.cpp',
  'signals.cpp',
  'systemd.cpp',
  'threads.cpp',
  'upgrade.cpp',
)
