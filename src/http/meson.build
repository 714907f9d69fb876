sources += files(
  'backend_connection.cpp',
  'connection_pool.cpp',
  'http1_writer.cpp',
  'server_connection.cpp',
  'stream.cpp',
)
