import { counted } from '../../core/phrases.js';

/** On standard error: one line that counts up on a terminal, and elsewhere a line for each quarter. */
export function showProgress(step: string): (done: number, total: number) => void {
  const { stderr } = process;
  let shown = 0;
  return (done, total) => {
    const percent = Math.floor((100 * done) / total);
    if (percent < shown + (stderr.isTTY ? 1 : 25) && done < total) return;
    shown = percent;
    const line = `${step}: ${percent}% (${counted(done)} of ${counted(total, 'row')})`;
    stderr.write(stderr.isTTY && done < total ? `${line}\r` : `${line}\n`);
  };
}
