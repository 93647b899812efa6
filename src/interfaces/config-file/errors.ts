import { MAX_REPORTED_ISSUES } from '../../core/index.js';

export interface FileIssue {
  line?: number;
  message: string;
}

/** All errors in a file. Each line of the message is one error, in the file:line form that editors can jump to. */
export class FileError extends Error {
  constructor(file: string, issues: FileIssue[]) {
    const lines = issues
      .toSorted((a, b) => (a.line ?? Number.MAX_VALUE) - (b.line ?? Number.MAX_VALUE))
      .map(({ line, message }) => `${file}${line ? `:${line}` : ''}: ${message.replaceAll('\n', ' ')}`);
    super([...new Set(lines)].slice(0, MAX_REPORTED_ISSUES + 1).join('\n'));
  }
}
