// Exit statuses. For a subcommand, `failed` is the answer "no".
export const EXIT = { fine: 0, failed: 1, couldNotRun: 2 } as const;
