sources += files(
  'acceptor.cpp',
  'connection.cpp',
  'datagram.cpp',
  'fault.cpp',
  'listen_socket.cpp',
  'pipe.cpp',
  'proxy_protocol.cpp',
)
