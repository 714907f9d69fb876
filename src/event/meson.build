sources += files(
  'allocator.cpp',
  'fiber.cpp',
  'loop.cpp',
  'mailbox.cpp',
  'schedule.cpp',
  'timer.cpp',
  'watcher.cpp',
)
