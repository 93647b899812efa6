export interface FileIssue {
  line?: number;
  message: string;
}

const MOST_TOLD = 101;

/** All that is wrong with a file. Each line of the message is one mistake, in the form that editors can jump to. */
export class FileError extends Error {
  constructor(file: string, mistakes: FileIssue[]) {
    const lines = mistakes
      .toSorted((a, b) => (a.line ?? Number.MAX_VALUE) - (b.line ?? Number.MAX_VALUE))
      .map(({ line, message }) => `${file}${line ? `:${line}` : ''}: ${message.replaceAll('\n', ' ')}`);
    super([...new Set(lines)].slice(0, MOST_TOLD).join('\n'));
  }
}
