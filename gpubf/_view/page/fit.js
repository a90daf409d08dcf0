// Keep a metre as long across as up. The first map's tags are its edges, and new edges or the button show all of it.
let last = null // the edges, the size and the limits that were set last

export default ({ plots: [first, second] }, cause) => {
  document.body.classList.toggle("compared", second.visible)
  const [width, height] = ["inner_width", "inner_height"].map((name) => {
    const size = first.properties[name]
    return size.is_unset ? 0 : size.get_value()
  })
  if (first.tags.length === 0 || !(width > 0 && height > 0)) return
  const { x_range, y_range } = first
  const limits = () => [x_range.start, x_range.end, y_range.start, y_range.end]

  const isSameMap = last?.edges === `${first.tags}` && cause.event_name !== "button_click"
  const isZoomed = isSameMap && (last.isZoomed || last.limits !== `${limits()}`)
  const [left, right, bottom, top] = isZoomed ? limits() : first.tags
  const pixel = isZoomed ? (right - left) / last.width : Math.max((right - left) / width, (top - bottom) / height)
  x_range.setv({ start: (left + right - pixel * width) / 2, end: (left + right + pixel * width) / 2 })
  y_range.setv({ start: (bottom + top - pixel * height) / 2, end: (bottom + top + pixel * height) / 2 })
  last = { edges: `${first.tags}`, limits: `${limits()}`, width, isZoomed }
}
