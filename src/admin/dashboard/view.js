// Small pieces of the page. All that comes from the daemon is set as text, never as markup.

const PROBE_SLOTS = 24;
export const PLOT_SLOTS = 90;

export const byId = id => document.getElementById(id);

export function setText(element, text) {
    if (element.textContent !== text) element.textContent = text;
}

export function setBadge(element, tone, text) {
    element.className = `badge ${tone}`;
    setText(element, text);
}

export function setNotice(element, text) {
    element.hidden = !text;
    setText(element, text);
}

/** Leaves `parent` with one child for each item, made from a template and kept by its key. */
export function showList(parent, template, items, keyOf, update) {
    const wanted = new Set(items.map(keyOf));
    const kept = new Map();
    for (const child of [...parent.children])
        wanted.has(child.key) ? kept.set(child.key, child) : child.remove();
    const focused = document.activeElement;
    let next = parent.firstElementChild;
    for (const item of items) {
        const child = kept.get(keyOf(item)) ?? byId(template).content.firstElementChild.cloneNode(true);
        kept.delete(keyOf(item));
        child.key = keyOf(item);
        if (child === next) {
            next = next.nextElementSibling;
        } else {
            parent.insertBefore(child, next);
        }
        update(child, item);
    }
    for (const child of kept.values()) child.remove();
    if (document.activeElement !== focused && focused.isConnected) focused.focus({preventScroll: true});
}

export const numbers = new Intl.NumberFormat('en', {maximumSignificantDigits: 3});
export const counted = (count, noun) => `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
export const clockTime = time => new Date(time).toLocaleTimeString([], {hourCycle: 'h23'});

export function span(milliseconds) {
    const seconds = Math.max(0, Math.round(milliseconds / 1000));
    if (seconds < 90) return `${seconds} s`;
    if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
    return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

export const asRate = value => `${numbers.format(value)}/s`;
export const asMilliseconds = value => `${numbers.format(value)} ms`;
export const asPercent = value => `${numbers.format(100 * value)}%`;
export const orDash = (value, format) => Number.isFinite(value) ? format(value) : '–';

let daemonsTime = 0;
export const setClock = timestamp => daemonsTime = Date.parse(timestamp);
/** By the daemon's clock, since the browser's may differ. */
export const age = timestamp => daemonsTime - Date.parse(timestamp);

export function showPlot(figure, {title, values, format, period = 'in the last 3 min'}) {
    const known = values.filter(value => value !== null);
    const peak = Math.max(0, ...known);
    const x = index => (PLOT_SLOTS - values.length + index) * 180 / (PLOT_SLOTS - 1);
    const y = value => 40 - (peak > 0 ? 34 * value / peak : 0);
    const runs = [[]];
    values.forEach((value, index) => value === null ? runs.push([]) : runs.at(-1).push([x(index), y(value)]));
    const drawn = runs.filter(run => run.length > 0);
    figure.className = title.toLowerCase().split(' ')[0];
    figure.querySelector('.line').setAttribute('d', drawn.map(run => `M${run.join('L')}h0`).join(''));
    figure.querySelector('.area').setAttribute(
        'd', drawn.map(run => `M${run[0][0]},40L${run.join('L')}V40Z`).join(''));
    const caption = known.length > 0 ? `Peak ${format(peak)} ${period}` : `Nothing ${period}`;
    figure.querySelector('svg').setAttribute('aria-label', `${title}: ${caption}`);
    setText(figure.querySelector('span'), title);
    setText(figure.querySelector('strong'), (values.at(-1) ?? null) === null ? '–' : format(values.at(-1)));
    setText(figure.querySelector('small'), caption);
}

/** A failure is a tall bar, and a pass a short one. */
export function showProbes(svg, results) {
    const slots = [...results.padStart(PROBE_SLOTS, '-')];
    const bars = (mark, top) =>
        slots.map((slot, index) => slot === mark ? `M${6 * index},${top}h4V20h-4z` : '').join('');
    svg.querySelector('.unprobed').setAttribute('d', bars('-', 18));
    svg.querySelector('.passed').setAttribute('d', bars('1', 10));
    svg.querySelector('.failed').setAttribute('d', bars('0', 0));
    svg.setAttribute(
        'aria-label',
        `${results.replaceAll('1', '').length} of the last ${counted(results.length, 'probe')} failed`);
}

export function showEntry(item, {tone, label, aside, title, text}) {
    setBadge(item.querySelector('.badge'), tone, label);
    setText(item.querySelector('small'), aside);
    setText(item.querySelector('strong'), title);
    setText(item.querySelector('p'), text);
}
