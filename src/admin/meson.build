sources += files(
  'access.cpp',
  'api.cpp',
  'exposition.cpp',
  'health_routes.cpp',
  'heartbeats.cpp',
  'message.cpp',
  'metrics.cpp',
  'process_metrics.cpp',
  'service.cpp',
)
