sources += files(
  'access.cpp',
  'api.cpp',
  'control_routes.cpp',
  'exposition.cpp',
  'health_routes.cpp',
  'message.cpp',
  'metrics.cpp',
  'process_metrics.cpp',
  'self_report.cpp',
  'service.cpp',
)
