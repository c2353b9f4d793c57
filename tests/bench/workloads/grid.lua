-- Nested lists: a product of two matrices, then generations of the game of life.
local floor = math.floor

local function zeros(n)
  local rows = {}
  for r = 1, n do
    local row = {}
    for c = 1, n do row[c] = 0 end
    rows[r] = row
  end
  return rows
end

local function matrix(n, seed)
  local rows = zeros(n)
  for r = 0, n - 1 do
    for c = 0, n - 1 do rows[r + 1][c + 1] = (r * seed + c * c + r * c) % 7 end
  end
  return rows
end

local function product(a, b, n)
  local out = zeros(n)
  for r = 1, n do
    for c = 1, n do
      for k = 1, n do out[r][c] = out[r][c] + a[r][k] * b[k][c] end
    end
  end
  return out
end

local function generation(cells, n)
  local next = zeros(n)
  for r = 2, n - 1 do
    for c = 2, n - 1 do
      local around = cells[r - 1][c - 1] + cells[r - 1][c] + cells[r - 1][c + 1]
        + cells[r][c - 1] + cells[r][c + 1]
        + cells[r + 1][c - 1] + cells[r + 1][c] + cells[r + 1][c + 1]
      if around == 3 or around == 2 and cells[r][c] == 1 then next[r][c] = 1 end
    end
  end
  return next
end

local n = 120
local sum = 0
for round = 1, 3 do
  local cells = product(matrix(n, round), matrix(n, round + 1), n)
  for r = 1, n do
    for c = 1, n do
      sum = sum + cells[r][c]
      cells[r][c] = (cells[r][c] + floor((r - 1) * (c - 1) / 3)) % 2
    end
  end
  for _ = 1, 40 do cells = generation(cells, n) end
  for r = 1, n do
    local row = cells[r]
    for c = 1, n do sum = sum + row[c] end
  end
end
print(string.format("%d", sum))
