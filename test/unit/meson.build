# doctest is one header, and Debian ships no pkg-config file for it.
compiler.has_header('doctest/doctest.h', required: true)

unit_tests = executable(
  'unit_tests',
  files(
    '../fuzz/replay_test.cpp',
    'balance/balancer_test.cpp',
    'base/containers_test.cpp',
    'base/parsing_test.cpp',
    'cluster/membership_test.cpp',
    'config/hash_test.cpp',
    'config/load_test.cpp',
    'discovery/source_test.cpp',
    'event/running_clock_test.cpp',
    'event/schedule_test.cpp',
    'state/format_test.cpp',
    'health/health_policy_test.cpp',
    'health/probe_verdict_test.cpp',
    'upstream/retry_budget_test.cpp',
    'http/frame_checker_test.cpp',
    'http/grpc_test.cpp',
    'http1/parser_test.cpp',
    'main.cpp',
    'net/proxy_protocol_test.cpp',
    'route/route_test.cpp',
    'tls/client_hello_test.cpp',
    'tls/ticket_keys_test.cpp',
    'upstream/assemble_test.cpp',
    'upstream/backend_test.cpp',
    'watchdog/diagnosis_test.cpp',
  ),
  cpp_args: ['-DEVENKEEL_CORPUS="@0@"'.format(meson.project_source_root() / 'test/fuzz/corpus')],
  link_with: fuzz_targets,
  dependencies: evenkeel,
  export_dynamic: true,
  override_options: ['optimization=0'],
)
test('unit', unit_tests)
