simulation = executable(
  'simulation',
  files(
    '../unit/main.cpp',
    'concurrency_test.cpp',
    'grey_failures_test.cpp',
    'queueing.cpp',
    'scenarios_test.cpp',
    'world.cpp',
  ),
  dependencies: evenkeel,
)
test('simulation', simulation, timeout: 600)
