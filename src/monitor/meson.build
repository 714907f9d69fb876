sources += files(
  'checker.cpp',
  'events.cpp',
  'monitor.cpp',
  'webhooks.cpp',
)
