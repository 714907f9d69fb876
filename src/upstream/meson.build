sources += files(
  'backend.cpp',
  'lease.cpp',
  'member.cpp',
  'orders.cpp',
  'pool.cpp',
  'queue.cpp',
  'reporter.cpp',
  'upstream.cpp',
)
