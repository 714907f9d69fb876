sources += files(
  'allocator.cpp',
  'fiber.cpp',
  'loop.cpp',
  'mailbox.cpp',
  'schedule.cpp',
  'short_timer.cpp',
  'timer.cpp',
  'watcher.cpp',
)
