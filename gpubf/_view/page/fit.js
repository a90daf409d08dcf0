// Show the whole of the first map, whose tags are its edges, with a metre as long across as up.
export default ({ plots: [first, second] }) => {
  document.body.classList.toggle("compared", second.visible)
  const [width, height] = ["inner_width", "inner_height"].map((name) => {
    const size = first.properties[name]
    return size.is_unset ? 0 : size.get_value()
  })
  if (first.tags.length === 0 || !(width > 0 && height > 0)) return
  const [left, right, bottom, top] = first.tags
  const half = Math.max((right - left) / width, (top - bottom) / height) / 2
  first.x_range.setv({ start: (left + right) / 2 - half * width, end: (left + right) / 2 + half * width })
  first.y_range.setv({ start: (bottom + top) / 2 - half * height, end: (bottom + top) / 2 + half * height })
}
