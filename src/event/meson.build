sources += files(
  'loop.cpp',
  'mailbox.cpp',
  'schedule.cpp',
  'timer.cpp',
  'watcher.cpp',
)
