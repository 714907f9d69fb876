sources += files(
  'allocator.cpp',
  'loop.cpp',
  'mailbox.cpp',
  'schedule.cpp',
  'timer.cpp',
  'watcher.cpp',
)
