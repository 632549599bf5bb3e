// The exit statuses. For a subcommand, `failed` means that the answer is "no".
export const EXIT = { fine: 0, failed: 1, couldNotRun: 2 } as const;
