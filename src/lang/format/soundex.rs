//! Computes the phonetic code of a word.

/// Computes SQL Server's SOUNDEX, which is the first letter and three digits. It reads no further than the first word.
pub fn soundex(text: &str) -> String {
    const LENGTH: usize = 4;
    let mut letters = text.chars().take_while(|c| c.is_alphabetic()).map(|c| c.to_uppercase().next().unwrap_or(c));
    let Some(first) = letters.next() else { return "0".repeat(LENGTH) };
    let mut previous = sound(first);
    // A vowel parts two equal sounds, but H and W do not.
    let digits = letters.filter(|c| !matches!(c, 'H' | 'W')).map(sound).filter_map(|digit| {
        let repeated = std::mem::replace(&mut previous, digit) == digit;
        digit.filter(|_| !repeated)
    });
    std::iter::once(first).chain(digits).chain(std::iter::repeat('0')).take(LENGTH).collect()
}

fn sound(letter: char) -> Option<char> {
    let groups = ["BFPV", "CGJKQSXZ", "DT", "L", "MN", "R"];
    groups.into_iter().zip('1'..).find(|(group, _)| group.contains(letter)).map(|(_, digit)| digit)
}
