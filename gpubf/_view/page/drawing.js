// The mouse on a map: it pans, moves a sector, or draws one. Only the finished gesture goes to the server.
const NEAR = 8 // pixels, within which a click closes a polygon
const LEAST_DRAG = 4 // pixels; less is a slip

let start = null // the event that began a drag
let grabbed = -1 // the sector that is being moved
let vertices = [] // the clicks of an unfinished polygon
let sent = 0 // makes each gesture a change, even if it is like the last

const place = ({ x, y }) => [x, y]
const apart = (a, b) => Math.hypot(a.sx - b.sx, a.sy - b.sy)

function holds(xs, ys, { x, y }) {
  let inside = false
  for (let i = 0, j = xs.length - 1; i < xs.length; j = i++) {
    if (ys[i] > y !== ys[j] > y && x < xs[i] + ((xs[j] - xs[i]) * (y - ys[i])) / (ys[j] - ys[i])) inside = !inside
  }
  return inside
}

function outline(kind, end, sectors) {
  const [dx, dy] = [end.x - start.x, end.y - start.y]
  if (kind === "box") return [place(start), [end.x, start.y], place(end), [start.x, end.y], place(start)]
  if (kind === "circle") {
    const [radius, angles] = [Math.hypot(dx, dy), Array.from({ length: 65 }, (_, i) => (i * Math.PI) / 32)]
    return angles.map((angle) => [start.x + radius * Math.cos(angle), start.y + radius * Math.sin(angle)])
  }
  const corners = Array.from(sectors.xs[grabbed], (x, i) => [x + dx, sectors.ys[grabbed][i] + dy])
  return [...corners, corners[0]]
}

function pan(plot, end) {
  const shift = (range, by) => range.setv({ start: range.start - by, end: range.end - by })
  shift(plot.x_range, end.x - start.x)
  shift(plot.y_range, end.y - start.y)
}

export default ({ tools, plots, sectors, sketches }, event) => {
  const panel = plots.indexOf(event.origin)
  const kind = tools.labels[tools.active].toLowerCase()
  const sketch = (points) => {
    for (const each of sketches) each.data = { x: points.map(([x]) => x), y: points.map(([, y]) => y) }
  }
  const send = (points, name) => {
    tools.tags = [{ kind, panel, name, points: points.map(place), sent: ++sent }]
    tools.active = 0
  }

  if (panel < 0) {
    // Another tool was chosen.
    vertices = []
    return sketch([])
  }
  const shown = sectors[panel].data
  const draws = kind === "box" || kind === "circle" || grabbed >= 0
  switch (event.event_name) {
    case "panstart":
      start = event
      grabbed = kind === "move" ? shown.xs.findLastIndex((xs, i) => holds(xs, shown.ys[i], event)) : -1
      break
    case "pan":
      if (start) draws ? sketch(outline(kind, event, shown)) : pan(event.origin, event)
      break
    case "panend":
      if (start && draws && apart(start, event) >= LEAST_DRAG) send([start, event], shown.name[grabbed] ?? "")
      if (draws) sketch([])
      start = null
      break
    case "tap":
    case "doubletap":
      if (kind !== "polygon") break
      if (![vertices[0], vertices.at(-1)].some((vertex) => vertex && apart(vertex, event) < NEAR)) vertices.push(event)
      else if (vertices.length >= 3) send(vertices, "")
      sketch(vertices.map(place))
      break
    case "mousemove":
      if (vertices.length) sketch([...vertices, event, vertices[0]].map(place))
  }
}
