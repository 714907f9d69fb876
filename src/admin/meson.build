sources += files(
  'exposition.cpp',
  'heartbeats.cpp',
  'metrics.cpp',
  'process_metrics.cpp',
  'service.cpp',
)
