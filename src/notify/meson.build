sources += files(
  'event_log.cpp',
  'webhooks.cpp',
)
