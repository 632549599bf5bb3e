// Runs `inject` from the package that contains this folder. Helm installs the plugin as a symbolic link to the
// folder, and Node.js follows that link, so the relative import below finds the package.

// Helm 3 runs csi-capacity directly, so its users must pass `inject` as the first argument. That argument is optional
// here, so that the same Helm command works with both versions.
if (process.argv[2] !== 'inject') process.argv.splice(2, 0, 'inject');
await import('../dist/csi-capacity.cjs');
