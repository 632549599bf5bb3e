// An unhandled rejection ends the real program, but Mocha lets it pass. This makes it fail the test that is running.
process.on('unhandledRejection', (reason) => {
  throw reason;
});
