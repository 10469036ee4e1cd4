"use strict";

/**
 * The outline, with a search box and a stepper over a family's members or a pattern's instances.
 * `data` comes from sidebar.py. `onSelect(key)` is called with the box to go to,
 * and `onDifference(key)` with the node.
 * Returns `show(key, box)`, which marks a row for a box that was reached by other means.
 */
function graphfoldTree(container, data, { language = "en", onSelect, onDifference }) {
  const SCREENFUL = 32; // rows
  const words = {
    en: {
      search: "Filter blocks", block: "Block", size: "Nodes", share: "Share",
      previous: "Previous instance", next: "Next instance", toggle: "Show or hide inner blocks",
      nothing: "Nothing repeats.", noMatch: "No block has that name.", differences: "Differences",
      toGradient: "Go to its gradient →", toForward: "← Go to its forward pass",
      place: (at, count) => `${at} of ${count}`, variants: (count) => `${count} variants`,
    },
    zh: {
      search: "筛选子图", block: "子图", size: "节点", share: "占比",
      previous: "上一个实例", next: "下一个实例", toggle: "展开或收起",
      nothing: "没有重复的子图。", noMatch: "没有匹配的子图。", differences: "差异",
      toGradient: "查看对应的反向计算 →", toForward: "← 查看对应的前向计算",
      place: (at, count) => `第 ${at} / ${count} 个`, variants: (count) => `${count} 种变体`,
    },
  }[language];

  function add(parent, tag, className, text = "") {
    const element = parent.appendChild(document.createElement(tag));
    element.className = `gf-${className}`;
    element.textContent = text;
    return element;
  }

  function addButton(parent, className, text, label, action) {
    const button = add(parent, "button", className, text);
    Object.assign(button, { type: "button", title: label, onclick: action });
    button.setAttribute("aria-label", label);
    return button;
  }

  container.replaceChildren();
  const root = add(container, "div", "tree");
  const search = add(root, "input", "filter");
  Object.assign(search, { type: "search", placeholder: words.search, oninput: refresh });
  search.setAttribute("aria-label", words.search);
  const head = add(root, "div", "head");
  for (const column of ["block", "size", "share"]) add(head, "span", column, words[column]);
  const list = add(root, "div", "rows");
  const notice = add(list, "p", "notice");
  const stepper = add(root, "div", "stepper");
  const stepperName = add(stepper, "span", "name");
  const stepperVariants = add(stepper, "span", "count");
  addButton(stepper, "previous", "‹", words.previous, () => step(-1));
  const stepperPlace = add(stepper, "span", "place");
  addButton(stepper, "next", "›", words.next, () => step(1));
  const counterparts = new Map(data.counterparts.map(([key, target, isBack]) => [key, { target, isBack }]));
  const mirror = add(root, "button", "counterpart");
  Object.assign(mirror, { type: "button", onclick: () => select(counterpart.target) });
  if (data.differences.length) addDifferences();

  const places = new Map();
  data.series.forEach(({ boxes }, series) => boxes.forEach((key, at) => places.set(key, { key, series, at })));
  let current = null;
  let counterpart;

  const rows = [];
  const todo = data.tree.map((entry) => ({ entry, parent: null, depth: 0 })).reverse();
  while (todo.length) {
    const row = todo.pop();
    rows.push(row);
    addRow(row);
    for (const entry of [...row.entry.children].reverse()) {
      todo.push({ entry, parent: row, depth: row.depth + 1 });
    }
  }

  // Open the top level, and then the way to modules, as deep as a screen holds them.
  const modules = rows.filter(({ entry }) => entry.isModule);
  const tooDeep = modules.map(({ depth }) => depth).sort((a, b) => a - b)[SCREENFUL] ?? Infinity;
  for (const row of rows) row.open = !row.depth;
  for (const { parent, depth } of modules) if (parent && depth < tooDeep) parent.open = true;

  function addRow(row) {
    const { entry, depth } = row;
    row.element = add(list, "div", "row");
    row.element.style.paddingLeft = `${depth * 12}px`;
    row.toggle = addButton(row.element, "toggle", "", words.toggle, () => {
      row.open = !row.open;
      refresh();
    });
    row.toggle.disabled = !entry.children.length;
    const button = addButton(row.element, "entry", "", entry.name, () => select(entry.boxes[0]));
    const swatch = add(button, "span", "swatch");
    add(button, "span", "name", entry.name);
    swatch.style.background = swatch.style.borderColor = data.series[entry.series]?.colour ?? "";
    const variants = entry.variants > 1 ? `, ${words.variants(entry.variants)}` : "";
    add(button, "span", "count", entry.count > 1 ? `×${entry.count}${variants}` : "");
    add(button, "span", "size", entry.size.toLocaleString("en"));
    add(button, "span", "share", entry.share < 0.005 ? "<1%" : `${Math.round(entry.share * 100)}%`);
    if (entry.difference) add(row.element, "p", "remark", entry.difference).title = entry.difference;
  }

  function addDifferences() {
    const section = add(root, "details", "differences");
    section.open = true;
    add(section, "summary", "heading", `${words.differences} (${data.differences.length})`);
    const entries = add(section, "div", "variants");
    for (const { title, description, near } of data.differences) {
      let clicks = 0;
      const visitNext = () => onDifference(near[clicks++ % near.length]);
      const button = addButton(entries, "variant", "", `${title}: ${description}`, visitNext);
      add(button, "span", "name", title);
      add(button, "span", "description", description);
    }
  }

  function refresh() {
    const query = search.value.trim().toLowerCase();
    for (const row of rows) {
      row.visible = query
        ? row.entry.name.toLowerCase().includes(query)
        : !row.parent || (row.parent.visible && row.parent.open);
    }
    // A row lists only the boxes of one page. For any other, the rows of its series stand in.
    const ofSeries = rows.filter(({ entry }) => entry.series === current?.series);
    const holding = ofSeries.filter(({ entry }) => entry.boxes.includes(current.key));
    const marked = new Set(holding.length ? holding : ofSeries);
    for (const row of [...rows].reverse()) {
      if (row.visible && row.parent) row.parent.visible = true;
      row.element.hidden = !row.visible;
      row.toggle.setAttribute("aria-expanded", row.open || Boolean(query));
      row.element.classList.toggle("gf-current", marked.has(row));
    }
    notice.hidden = rows.some((row) => row.visible);
    notice.textContent = rows.length ? words.noMatch : words.nothing;
    mirror.hidden = !counterpart;
    mirror.textContent = counterpart?.isBack ? words.toForward : words.toGradient;
    const series = data.series[current?.series];
    stepper.hidden = !(series?.boxes.length > 1);
    if (series) {
      stepperName.textContent = series.name;
      stepperVariants.textContent = series.variants > 1 ? words.variants(series.variants) : "";
      stepperPlace.textContent = words.place(current.at + 1, series.boxes.length);
    }
  }

  function show(key, box = key) {
    current = places.get(key) ?? null;
    counterpart = counterparts.get(box);
    refresh();
  }

  function select(key) {
    show(key);
    onSelect(key);
  }

  function step(by) {
    const { boxes } = data.series[current.series];
    select(boxes[(current.at + by + boxes.length) % boxes.length]);
  }

  refresh();
  return { show };
}
