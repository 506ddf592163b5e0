# conda env create -f environment.yml; the versions are those of requirements.txt.
name: mplib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - matplotlib=3.11.2
  - numpy=2.4.6
  - scikit-learn=1.9.1
  - scipy=1.17.1
  - seaborn=0.13.2
  - pip
  - pip:
      - -r requirements.txt
      - -e .
