sources += files(
  'channel.cpp',
  'control.cpp',
  'old_processes.cpp',
  'predecessor.cpp',
  'successor.cpp',
)
