sources += files(
  'acceptor.cpp',
  'backlog.cpp',
  'connection.cpp',
  'datagram.cpp',
  'fault.cpp',
  'listen_socket.cpp',
  'pipe.cpp',
  'proxy_protocol.cpp',
  'tcp.cpp',
)
