use fastrand::Rng;

use super::*;

fn shift(table: &[u32], offset: i64) -> impl Iterator<Item = u32> {
    table.iter().map(move |&i| if i == NONE { NONE } else { (i64::from(i) + offset) as u32 })
}

/// A map built from random parts, beside the table that plain loops give.
fn random_map(rng: &mut Rng, depth: usize) -> (IndexMap, Vec<u32>) {
    match if depth == 0 { rng.u8(..3) } else { rng.u8(3..7) } {
        0 => {
            let len = rng.usize(..12);
            (IndexMap::zeros(len), vec![NONE; len])
        }
        1 => {
            let len = rng.u32(..40);
            (IndexMap::identity(len as usize), (0..len).collect())
        }
        2 => {
            let entry = |_| if rng.u8(..5) == 0 { NONE } else { rng.u32(..9) };
            let table: Vec<u32> = (0..12).map(entry).collect();
            (table.clone().into(), table)
        }
        3 | 4 => {
            let (body, table) = random_map(rng, depth - 1);
            let (count, stride) = (rng.i64(0..6), rng.i64(-7..45));
            let copies = (0..count).flat_map(|copy| shift(&table, 40 + copy * stride));
            (body.shifted(40).repeated(count as usize, stride as isize), copies.collect())
        }
        5 => {
            let (parts, tables): (Vec<_>, Vec<_>) =
                (0..rng.usize(..4)).map(|_| random_map(rng, depth - 1)).unzip();
            (IndexMap::concat(parts), tables.concat())
        }
        _ => {
            let (_, table) = random_map(rng, depth - 1);
            (table.iter().copied().collect(), table)
        }
    }
}

fn assert_is(map: &IndexMap, table: &[u32]) {
    assert_eq!(map.to_vec(), table);
    assert!(map.iter().eq(table.iter().copied()) && map.iter().len() == table.len());
    assert!((0..table.len()).all(|position| map.at(position) == table[position]));
    let indices = || table.iter().filter(|&&i| i != NONE).map(|&i| i as usize);
    assert_eq!(map.bounds(), indices().min().unwrap_or(0)..indices().max().map_or(0, |i| i + 1));
    assert_eq!(map.has_zeros(), table.contains(&NONE));
    assert_eq!(map.is_identity(table.len()), table.iter().copied().eq(0..table.len() as u32));
    let source: Vec<u64> = (1..=map.end() as u64).collect();
    assert!(map.gather(&source).into_iter().eq(table.iter().map(|i| u64::from(i.wrapping_add(1)))));
}

#[test]
fn every_way_to_build_and_read_a_map_agrees_with_a_table() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..2000 {
        let (map, table) = random_map(&mut rng, 4);
        assert_is(&map, &table);
        let compressed = IndexMap::from(&table[..]);
        assert_is(&compressed, &table);
        assert_eq!(map, compressed);
        assert_is(&IndexMap::from_words(&map.to_words(), &mut 10_000).unwrap(), &table);

        let start = rng.usize(..=table.len());
        let mut part = vec![0; rng.usize(..=table.len() - start)];
        map.expand(start, &mut part);
        assert_eq!(part, table[start..][..part.len()]);

        let (positions, picked) = random_map(&mut rng, 1);
        if positions.end() <= map.len() {
            let pick = |&i: &u32| table.get(i as usize).copied().unwrap_or(NONE);
            assert_is(&map.pick(&positions), &Vec::from_iter(picked.iter().map(pick)));
        }
    }
}

#[test]
fn a_batch_is_picked_from_without_expanding_it() {
    let transposed = IndexMap::strided(0, &[(30, 1), (20, 30)]);
    let reversed = IndexMap::strided(599, &[(600, -1)]).pick(&IndexMap::identity(599));
    let samples = 5_000_000;
    let picked = transposed.repeated(samples, 700).pick(&reversed.repeated(samples, 600));
    assert!(picked.memory_bytes() < 2000);
    assert_eq!(picked.at(5 * 599 + 1), 5 * 700 + transposed.at(598));
}

#[test]
fn transposes_and_padded_windows_take_few_words() {
    let heads = IndexMap::strided(0, &[(12, 64), (197, 768), (64, 1)]).to_vec();
    let channels_last = IndexMap::strided(0, &[(224, 224), (224, 1), (2, 224 * 224)]).to_vec();
    let mut windows = Vec::new();
    for [y, x] in (0..56 * 56).map(|at| [at / 56, at % 56]) {
        for [y, x] in (0..9).map(|tap| [y + tap / 3 - 1, x + tap % 3 - 1]) {
            let inside = (0..56).contains(&y) && (0..56).contains(&x);
            windows.extend(
                (0..64).map(|c| if inside { ((y * 56 + x) * 64 + c) as u32 } else { NONE }),
            );
        }
    }
    for (table, most) in [(heads, 12), (channels_last, 30), (windows, 600)] {
        let map = IndexMap::from(&table[..]);
        assert!(map.to_words().len() <= most, "{}", map.to_words().len());
        assert_eq!(map.to_vec(), table);
    }
}

#[test]
fn a_map_with_no_pattern_costs_what_a_table_does() {
    let mut rng = Rng::with_seed(2);
    let map: IndexMap = (0..50_000).map(|_| rng.u32(..20)).collect();
    assert!(map.memory_bytes() < 50_000 * 4 + 1000, "{}", map.memory_bytes());
}

#[test]
fn a_map_built_in_many_layers_stays_shallow() {
    let (mut map, mut table) = (IndexMap::default(), Vec::new());
    for layer in 0..300 {
        let part = IndexMap::strided(layer, &[(20, 3)]);
        table.extend(part.iter());
        map = IndexMap::concat([map, part]);
    }
    assert_is(&IndexMap::from_words(&map.to_words(), &mut 10_000).unwrap(), &table);
}

#[test]
fn the_stored_numbers_keep_their_meaning() {
    let words = [7, 5, 2, 0, 4, 8, 2, 2, 2, 1, 0, 30, 3, 3, 5, 1];
    let mut table: Vec<u32> = (0..8).flat_map(|copy| [21 - 2 * copy, NONE]).collect();
    table.extend([37, 42, 47]);
    assert_is(&IndexMap::from_words(&words, &mut 5).unwrap(), &table);
    assert_eq!(IndexMap::from_words(&words, &mut 4), Err(WordsError::TooManyParts));
}

#[test]
fn any_numbers_give_a_sound_map_or_an_error() {
    let (mut rng, mut accepted) = (Rng::with_seed(3), 0);
    for _ in 0..20_000 {
        let mut words = random_map(&mut rng, 3).0.to_words();
        let damaged = rng.usize(..words.len());
        words[damaged] = [rng.u32(..7), NONE - rng.u32(..2), rng.u32(..)][rng.usize(..3)];
        let Ok(map) = IndexMap::from_words(&words, &mut 10_000) else { continue };
        let within = |entry: u32| entry == NONE || map.bounds().contains(&(entry as usize));
        assert!(map.iter().take(2000).all(within));
        assert!(map.is_empty() || within(map.at(map.len() - 1)));
        accepted += 1;
    }
    assert!(accepted > 2000);
    let nested = [&[0], &[3, 2, 0].repeat(100_000)[..], &[1]].concat();
    assert_eq!(IndexMap::from_words(&nested, &mut { usize::MAX }), Err(WordsError::Malformed));
}

/// A transpose of a slice of a random shape with `len` elements, sometimes broadcast or reversed.
fn random_view(random: &mut fastrand::Rng, len: usize) -> IndexMap {
    let (mut axes, mut first, mut stride) = (Vec::new(), 0, 1);
    while stride < len {
        let sizes = (2..=len / stride).filter(|&size| (len / stride).is_multiple_of(size));
        let size = random.choice(Vec::from_iter(sizes)).unwrap();
        let (start, step) = (random.usize(..size), random.usize(1..4));
        let (start, count, step) = match random.usize(..10) {
            0 => (start, (size - start).div_ceil(step), step as isize),
            1 => (start, 3, 0),
            2 => (size - 1, size, -1),
            _ => (0, size, 1),
        };
        first += start * stride;
        axes.push((count, step * stride as isize));
        stride *= size;
    }
    random.shuffle(&mut axes);
    IndexMap::strided(first, &axes)
}

#[test]
fn composing_maps_agrees_with_composing_their_tables() {
    let mut random = fastrand::Rng::with_seed(5);
    for _ in 0..3000 {
        let len = random.choice([1, 2, 12, 60, 64, 72]).unwrap();
        let mut map = random_view(&mut random, len);
        if random.usize(..4) == 0 {
            map = map.padded(5).repeated(2, len as isize).iter().collect();
        }
        let (table, other) = (map.to_vec(), random_view(&mut random, map.len()));
        let picked: Vec<u32> = other.iter().map(|position| table[position as usize]).collect();
        assert_eq!(map.pick(&other).to_vec(), picked);

        for (outer, inner) in [(&map, &other), (&other, &map)] {
            let sums = outer.iter().flat_map(|a| inner.iter().map(move |b| a.saturating_add(b)));
            assert!(outer.nested(inner).iter().eq(sums));
        }

        let end = map.end() + random.usize(..2) * random.usize(..9);
        let position = |index: u32| {
            let mut found = (0..).zip(&table).filter(|(_, entry)| **entry == index);
            let first = found.next().map_or(NONE, |(position, _)| position);
            found.next().is_none().then_some(first)
        };
        let positions: Option<Vec<u32>> = (0..end as u32).map(position).collect();
        assert_eq!(map.positions(end).map(|map| map.to_vec()), positions);
        assert!(map.end() == 0 || map.positions(map.end() - 1).is_none());
    }
}

#[test]
fn a_transpose_of_billions_of_elements_is_undone_without_a_table() {
    let transpose = IndexMap::strided(0, &[(1000, 1), (1500, 2_000_000), (2000, 1000)]);
    assert!(transpose.pick(&transpose.inverse().unwrap()).is_identity(3_000_000_000));
}

#[test]
fn any_part_of_a_large_transpose_is_gathered() {
    let map = IndexMap::strided(5, &[(3, 2000), (27, 1), (60, 31)]);
    let (source, table) = (Vec::from_iter(0..map.end() as u32), map.to_vec());
    let mut random = fastrand::Rng::with_seed(6);
    for _ in 0..200 {
        let start = random.usize(..map.len());
        let mut part = vec![0; random.usize(..=map.len() - start)];
        map.gather_from(start, &source, &mut part);
        assert_eq!(part, table[start..][..part.len()]);
    }
}
