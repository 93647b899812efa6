export const without = (all: string[], others: string[]): string[] => all.filter((each) => !others.includes(each));
