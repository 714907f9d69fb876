sources += files(
  'backend.cpp',
  'departed.cpp',
  'hedge_delay.cpp',
  'lease.cpp',
  'member.cpp',
  'overdue_watch.cpp',
  'overrides.cpp',
  'pool.cpp',
  'queue.cpp',
  'reporter.cpp',
  'selector.cpp',
  'upstream.cpp',
)
