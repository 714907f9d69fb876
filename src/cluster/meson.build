sources += files(
  'membership.cpp',
  'messages.cpp',
  'nats_client.cpp',
  'node.cpp',
  'replicator.cpp',
)
