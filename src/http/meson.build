sources += files(
  'backend_connection.cpp',
  'connection_pool.cpp',
  'field_block.cpp',
  'frame_checker.cpp',
  'grpc.cpp',
  'http1_writer.cpp',
  'http2_backend.cpp',
  'http2_channel.cpp',
  'http2_server.cpp',
  'http2_session.cpp',
  'server_connection.cpp',
  'stream.cpp',
)
