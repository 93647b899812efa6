type Rgb = number[];

const rgb = (color: string): Rgb => [...Buffer.from(color.slice(1), 'hex')];
const hex = (color: Rgb): string => `#${Buffer.from(color).toString('hex')}`;

const WHITE = rgb('#ffffff');
const BLACK = rgb('#000000');
/** As in colors.css. */
const DARK_CARD = rgb('#181b23');

function mix(color: Rgb, other: Rgb, share: number): Rgb {
  return color.map((value, index) => Math.round(value + ((other[index] ?? 0) - value) * share));
}

/** WCAG 2.2's contrast ratio, from 1 to 21. */
function contrast(...colors: [Rgb, Rgb]): number {
  const levels = colors.map((color) => {
    const [r = 0, g = 0, b = 0] = color
      .map((value) => value / 255)
      .map((value) => (value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4));
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  });
  return Math.max(...levels) / Math.min(...levels);
}

/** Moves the colour toward `foreground` until its contrast with `background` reaches `ratio`. */
function withContrast(color: Rgb, background: Rgb, foreground: Rgb, ratio: number): Rgb {
  const shades = Array.from({ length: 20 }, (_, step) => mix(color, foreground, step / 20));
  return shades.find((shade) => contrast(shade, background) >= ratio) ?? foreground;
}

function variables(color: Rgb, card: Rgb, foreground: Rgb): string {
  // A button uses the colour unchanged, unless the button would be invisible on the card.
  const accent = withContrast(color, card, foreground, card === WHITE ? 1.3 : 3);
  const [onAccent, hoverTarget] = contrast(accent, WHITE) >= 4.5 ? [WHITE, BLACK] : [BLACK, WHITE];
  const tint = mix(card, accent, 0.14);
  const values = {
    accent,
    'accent-hover': mix(accent, hoverTarget, 0.15),
    'accent-text': withContrast(color, tint, foreground, 4.6),
    'on-accent': onAccent,
    tint,
  };
  const lines = Object.entries(values).map(([name, value]) => `--${name}: ${hex(value)};`);
  return `.branded { ${lines.join(' ')} }`;
}

/** A style sheet in which text stays readable, light and dark, whatever the colour. */
export function themeOf(color: string): string {
  const dark = variables(rgb(color), DARK_CARD, WHITE);
  return `${variables(rgb(color), WHITE, BLACK)}\n@media (prefers-color-scheme: dark) { ${dark} }\n`;
}
