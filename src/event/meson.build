sources += files(
  'loop.cpp',
  'mailbox.cpp',
  'timer.cpp',
  'watcher.cpp',
)
